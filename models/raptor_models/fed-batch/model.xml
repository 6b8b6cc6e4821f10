<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="fed_batch">
    <listOfCompartments>
      <compartment id="Volume" constant="true" spatialDimensions="3" size="1.0" />
    </listOfCompartments>
    <listOfSpecies>
      <species id="Viable" compartment="Volume" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false" initialConcentration="0.4" />
      <species id="Dead" compartment="Volume" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false" initialConcentration="0.01" />
      <species id="Glucose" compartment="Volume" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false" initialConcentration="30.0" />
      <species id="Glutamine" compartment="Volume" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false" initialConcentration="4.0" />
      <species id="Lactate" compartment="Volume" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false" initialConcentration="1.0" />
      <species id="Ammonia" compartment="Volume" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false" initialConcentration="0.3" />
      <species id="Product" compartment="Volume" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false" initialConcentration="0.0" />
    </listOfSpecies>
    <listOfParameters>
      <parameter id="mu_max" constant="true" value="0.04" />
      <parameter id="k_death" constant="true" value="0.004" />
      <parameter id="K_glucose" constant="true" value="1.0" />
      <parameter id="K_glutamine" constant="true" value="0.3" />
      <parameter id="K_lactate" constant="true" value="40.0" />
      <parameter id="K_ammonia" constant="true" value="6.0" />
      <parameter id="maintenance" constant="true" value="0.02" />
      <parameter id="lactate_yield" constant="true" value="0.8" />
      <parameter id="ammonia_yield" constant="true" value="0.7" />
      <parameter id="q_product" constant="true" value="0.9" />
      <parameter id="k_decay" constant="true" value="0.002" />
      <parameter id="k_lysis" constant="true" value="0.005" />
      <parameter id="glucose_supply" constant="false" />
      <parameter id="mu" constant="false" />
    </listOfParameters>
    <listOfRules>
      <assignmentRule variable="glucose_supply">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <divide />
            <ci>Glucose</ci>
            <apply>
              <plus />
              <ci>K_glucose</ci>
              <apply>
                <abs />
                <ci>Glucose</ci>
              </apply>
            </apply>
          </apply>
        </math>
      </assignmentRule>
      <assignmentRule variable="mu">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <divide />
            <apply>
              <divide />
              <apply>
                <times />
                <ci>mu_max</ci>
                <ci>glucose_supply</ci>
                <ci>Glutamine</ci>
              </apply>
              <apply>
                <plus />
                <ci>K_glutamine</ci>
                <apply>
                  <abs />
                  <ci>Glutamine</ci>
                </apply>
              </apply>
            </apply>
            <apply>
              <plus />
              <cn>1.0</cn>
              <apply>
                <divide />
                <ci>Lactate</ci>
                <ci>K_lactate</ci>
              </apply>
            </apply>
          </apply>
        </math>
      </assignmentRule>
      <assignmentRule variable="growth_Lactate_stoichiometry">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <times />
            <ci>lactate_yield</ci>
            <ci>glucose_need</ci>
          </apply>
        </math>
      </assignmentRule>
      <assignmentRule variable="growth_Ammonia_stoichiometry">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <times />
            <ci>ammonia_yield</ci>
            <ci>glutamine_need</ci>
          </apply>
        </math>
      </assignmentRule>
    </listOfRules>
    <listOfReactions>
      <reaction id="growth" reversible="false">
        <listOfReactants>
          <speciesReference id="glucose_need" constant="true" stoichiometry="2.0" species="Glucose" />
          <speciesReference id="glutamine_need" constant="true" stoichiometry="0.5" species="Glutamine" />
        </listOfReactants>
        <listOfProducts>
          <speciesReference stoichiometry="1.0" constant="true" species="Viable" />
          <speciesReference id="growth_Lactate_stoichiometry" constant="false" species="Lactate" />
          <speciesReference id="growth_Ammonia_stoichiometry" constant="false" species="Ammonia" />
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times />
              <ci>mu</ci>
              <ci>Viable</ci>
              <ci>Volume</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="death" reversible="false">
        <listOfReactants>
          <speciesReference stoichiometry="1.0" constant="true" species="Viable" />
        </listOfReactants>
        <listOfProducts>
          <speciesReference stoichiometry="1.0" constant="true" species="Dead" />
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="Ammonia" />
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times />
              <ci>k_death</ci>
              <apply>
                <plus />
                <cn>0.2</cn>
                <apply>
                  <power />
                  <apply>
                    <divide />
                    <ci>Ammonia</ci>
                    <ci>K_ammonia</ci>
                  </apply>
                  <cn>2.0</cn>
                </apply>
              </apply>
              <ci>Viable</ci>
              <ci>Volume</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="lysis" reversible="false">
        <listOfReactants>
          <speciesReference stoichiometry="1.0" constant="true" species="Dead" />
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times />
              <ci>Volume</ci>
              <ci>k_lysis</ci>
              <ci>Dead</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="upkeep" reversible="false">
        <listOfReactants>
          <speciesReference stoichiometry="1.0" constant="true" species="Glucose" />
        </listOfReactants>
        <listOfModifiers>
          <modifierSpeciesReference species="Viable" />
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times />
              <ci>maintenance</ci>
              <ci>glucose_supply</ci>
              <ci>Viable</ci>
              <ci>Volume</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="decay" reversible="false">
        <listOfReactants>
          <speciesReference stoichiometry="1.0" constant="true" species="Glutamine" />
        </listOfReactants>
        <listOfProducts>
          <speciesReference stoichiometry="1.0" constant="true" species="Ammonia" />
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times />
              <ci>Volume</ci>
              <ci>k_decay</ci>
              <ci>Glutamine</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="secretion" reversible="false">
        <listOfProducts>
          <speciesReference stoichiometry="1.0" constant="true" species="Product" />
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="Viable" />
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times />
              <ci>q_product</ci>
              <ci>glucose_supply</ci>
              <ci>Viable</ci>
              <ci>Volume</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
